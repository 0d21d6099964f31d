"""The campaign by difference: whatever one member or link does, the others are as without it."""
