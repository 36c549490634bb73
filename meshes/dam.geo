// The foundation of a synthetic concrete dam, in metres, with the ground at y = 0. The dam's base
// runs from its heel at (0, 0) to its toe at (20, 0), where a sheet pile 3 m deep keeps the exit
// gradient finite. A cut-off wall reaches from the heel down to (0, -10). Wall and pile have no
// thickness: they are lines of the mesh. Alluvium lies on weathered rock from y = -14 down.
// Mesh with: gmsh -2 dam.geo

size = 7;

Point(1) = {-40, 0, 0};
Point(2) = {0, 0, 0};
Point(3) = {20, 0, 0};
Point(4) = {60, 0, 0};
Point(5) = {60, -14, 0};
Point(6) = {10, -14, 0};
Point(7) = {-40, -14, 0};
Point(8) = {-40, -25, 0};
Point(9) = {60, -25, 0};
Point(10) = {0, -10, 0};
Point(11) = {20, -3, 0};

Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};
Line(4) = {4, 5};  Line(5) = {5, 6};  Line(6) = {6, 7};  Line(7) = {7, 1};
Line(8) = {7, 8};  Line(9) = {8, 9};  Line(10) = {9, 5};
Line(11) = {2, 10};
Line(12) = {3, 11};

Curve Loop(1) = {1:7};
Curve Loop(2) = {8, 9, 10, 5, 6};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Curve{11, 12} In Surface{1};

// The flow is singular at the tips of the wall and the pile. Cells that shrink towards them keep
// the error of second order on the meshes that one can afford.
Field[1] = MathEval;
Field[1].F = "0.04 + 0.6 * Sqrt(x^2 + (y + 10)^2)";
Field[2] = MathEval;
Field[2].F = "0.02 + 0.5 * Sqrt((x - 20)^2 + (y + 3)^2)";
Field[3] = MathEval;
Field[3].F = "0.6 + 0.5 * Sqrt((x - 20)^2 + y^2)";
Field[4] = Min;
Field[4].FieldsList = {1, 2, 3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = size;

Physical Curve("upstream") = {1};
Physical Curve("base") = {2};
Physical Curve("downstream") = {3};
Physical Curve("sides") = {4, 7, 8, 10};
Physical Curve("bottom") = {9};
Physical Curve("wall") = {11};
Physical Curve("pile") = {12};
Physical Surface("alluvium") = {1};
Physical Surface("rock") = {2};
