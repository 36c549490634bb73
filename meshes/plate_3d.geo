// The plate of plate.geo, 0.2 m thick: z runs from 0 ("back") to 0.2 ("front").
// Mesh with: gmsh -3 plate_3d.geo

size = 0.25;
fine = 0.11;
Include "plate.geo";
Delete Physicals;

// The far face, the volume, then one face for each curve of the two loops.
made[] = Extrude {0, 0, 0.2} { Surface{1}; };

Physical Surface("left") = {made[5]};
Physical Surface("right") = {made[3]};
Physical Surface("bottom") = {made[2]};
Physical Surface("top") = {made[4]};
Physical Surface("hole") = {made[{6:9}]};
Physical Surface("back") = {1};
Physical Surface("front") = {made[0]};
Physical Volume("plate") = {made[1]};
