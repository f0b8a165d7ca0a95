"""Reading what another engine claims."""
