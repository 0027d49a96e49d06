"""Uploads and downloads, in constant memory."""
