// A plate of 2 m by 1 m, with a hole of radius 0.2 m at its centre (1, 0.5).
// Mesh with: gmsh -2 plate.geo

DefineConstant[size = 0.15, fine = 0.05];
radius = 0.2;

Point(1) = {0, 0, 0, size};
Point(2) = {2, 0, 0, size};
Point(3) = {2, 1, 0, size};
Point(4) = {0, 1, 0, size};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};

Point(5) = {1, 0.5, 0, fine};
Point(6) = {1 + radius, 0.5, 0, fine};
Point(7) = {1, 0.5 + radius, 0, fine};
Point(8) = {1 - radius, 0.5, 0, fine};
Point(9) = {1, 0.5 - radius, 0, fine};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 8};  Circle(7) = {8, 5, 9};  Circle(8) = {9, 5, 6};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("left") = {4};
Physical Curve("right") = {2};
Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Curve("hole") = {5:8};
Physical Surface("plate") = {1};
