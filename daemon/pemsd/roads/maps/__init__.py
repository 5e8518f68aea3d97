"""Map files: their formats, their cached index, and the copy that a result keeps."""
