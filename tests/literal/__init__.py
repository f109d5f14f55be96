"""The equations of docs/methods.md, written out slowly and without the package.

It trusts its input, and takes the same keywords as the models do, as column names or numbers.
"""
