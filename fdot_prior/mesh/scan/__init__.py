"""From a label volume or a closed surface to tetrahedra. `mesher` is the way in."""
