"""The om-cwrom command."""
