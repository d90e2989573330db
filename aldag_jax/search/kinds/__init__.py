"""The kinds of staging."""
