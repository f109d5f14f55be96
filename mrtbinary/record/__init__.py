"""What a fit keeps."""
