"""What one stage hands to another, or back to an earlier block. It imports none of the stages."""
