// A vertical section through a synthetic site, in metres, with y upwards. A waste repository lies
// in clay, between limestone below and a sand aquifer above. A well draws from the sand: its
// screen, from (800, 150) to (800, 180), is a line of the mesh.
// Mesh with: gmsh -2 aquifer.geo

size = 28;
fine = 14;

// The left and right ends of each layer's floor, and of the ground. The layers dip to the right.
Point(1) = {0, 0, 0, size};    Point(2) = {1000, 0, 0, size};
Point(3) = {0, 60, 0, size};   Point(4) = {1000, 40, 0, size};
Point(5) = {0, 140, 0, size};  Point(6) = {1000, 120, 0, size};
Point(7) = {0, 200, 0, size};  Point(8) = {1000, 200, 0, size};

Line(1) = {1, 2};  Line(2) = {3, 4};  Line(3) = {5, 6};  Line(4) = {7, 8};
Line(5) = {1, 3};  Line(6) = {3, 5};  Line(7) = {5, 7};
Line(8) = {2, 4};  Line(9) = {4, 6};  Line(10) = {6, 8};

// The repository.
Point(9) = {200, 85, 0, fine};    Point(10) = {300, 85, 0, fine};
Point(11) = {300, 100, 0, fine};  Point(12) = {200, 100, 0, fine};
Line(11) = {9, 10};  Line(12) = {10, 11};  Line(13) = {11, 12};  Line(14) = {12, 9};

Curve Loop(1) = {1, 8, -2, -5};
Curve Loop(2) = {2, 9, -3, -6};
Curve Loop(3) = {3, 10, -4, -7};
Curve Loop(4) = {11:14};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 4};
Plane Surface(3) = {3};
Plane Surface(4) = {4};

// The well's screen.
Point(13) = {800, 150, 0, 10};  Point(14) = {800, 180, 0, 10};
Line(15) = {13, 14};
Curve{15} In Surface{3};

Physical Curve("left") = {5:7};
Physical Curve("right") = {8:10};
Physical Curve("bottom") = {1};
Physical Curve("top") = {4};
Physical Curve("well") = {15};
Physical Surface("limestone") = {1};
Physical Surface("clay") = {2};
Physical Surface("sand") = {3};
Physical Surface("repository") = {4};
