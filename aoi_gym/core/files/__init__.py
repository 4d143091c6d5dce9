"""The one way in for files that users write, and a safe way out for ours."""
