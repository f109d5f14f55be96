"""Seeded studies of what the paper does not cover: python -m tests.studies NAME [--reps N]"""
