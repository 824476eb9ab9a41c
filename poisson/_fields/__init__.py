"""Vector fields in a finite basis, and their mechanics in Clebsch form."""
