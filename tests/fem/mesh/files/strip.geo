// Two unit squares side by side. "left" lies within "ends", "seam" is inside, the top is group 9
// with no name, and the bottom is in no group.

DefineConstant[quads = 0, groups = 2];

Point(1) = {0, 0, 0};  Point(2) = {1, 0, 0};  Point(3) = {2, 0, 0};
Point(4) = {2, 1, 0};  Point(5) = {1, 1, 0};  Point(6) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 5};
Line(5) = {5, 6};  Line(6) = {6, 1};  Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};   Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2};  Plane Surface(2) = {2};
Transfinite Curve{1:7} = 3;
Transfinite Surface{1, 2};
If (quads > 0) Recombine Surface{1:quads}; EndIf

If (groups > 0)
  Physical Curve("left", 1) = {6};
  Physical Curve("ends", 2) = {6, -3};
  Physical Curve("seam", 3) = {7};
  Physical Curve(9) = {4, 5};
EndIf
If (groups > 1)
  Physical Surface("grès fin", 1) = {1};
  Physical Surface("all", 2) = {1, 2};
EndIf
