"""What the methods that certify share: a search along a level, and an audit by fresh samples."""
