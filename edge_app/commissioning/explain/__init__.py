"""What `check` says about each part of a site, in words."""
