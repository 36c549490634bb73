// Two unit squares side by side. "left" lies within "ends", "seam" is inside, the top is group 9
// with no name, and the bottom is in no group. The files here were made from this by Gmsh 4.15:
//
//   gmsh -2 strip.geo -format msh22 -o text_22.msh       (and -bin: binary_22.msh)
//   gmsh -2 strip.geo -format msh41 -o text_41.msh       (and -bin: binary_41.msh)
//   gmsh -2 strip.geo -save_all -save_parametric -o save_all.msh
//   gmsh -2 strip.geo -part 2 -o partitioned.msh
//   gmsh -2 strip.geo -order 2 -o curved.msh
//   gmsh -2 strip.geo -setnumber quads 1 -o mixed.msh    (quads 2: quadrilaterals.msh)
//   gmsh -2 strip.geo -setnumber groups 0 -o no_groups.msh   (groups 1: no_cells.msh)
//
// meshio 5.3 wrote the meshio_*.xdmf files from text_41.msh.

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
