// A trapezoid of area 1.5, drawn out by 2 along z.

Point(1) = {0, 0, 0};  Point(2) = {2, 0, 0};  Point(3) = {1, 1, 0};  Point(4) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};  Plane Surface(1) = {1};
Transfinite Curve{1:4} = 3;
Transfinite Surface{1};
Recombine Surface{1};
made[] = Extrude {0, 0, 2} { Surface{1}; Layers{2}; Recombine; };

Physical Surface("base") = {1};
Physical Volume("wedge") = {made[1]};
