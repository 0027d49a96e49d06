<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
    <SourceToIsocenterDistance>20</SourceToIsocenterDistance>
    <SourceToDetectorDistance>60</SourceToDetectorDistance>
    <SourceOffsetX>0.1</SourceOffsetX>
    <SourceOffsetY>0.2</SourceOffsetY>
    <ProjectionOffsetY>-0.9</ProjectionOffsetY>
    <InPlaneAngle>91</InPlaneAngle>
  <Projection>
    <GantryAngle>30</GantryAngle>
    <ProjectionOffsetX>1.5</ProjectionOffsetX>
    <Matrix>
        0.206853639911514   -59.9908617093835   -1.73600775841672                  34
         52.5036102352452    1.04714438623701   -29.0428029105288                 -10
                      0.5                   0   0.866025403784439                 -20
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>330</GantryAngle>
    <ProjectionOffsetX>1.8</ProjectionOffsetX>
    <Matrix>
         1.75685363991151   -59.9908617093835  -0.948670993315041                  40
         51.4036102352452    1.04714438623701    30.9480587988546                 -10
                     -0.5                   0   0.866025403784438                 -20
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>270</GantryAngle>
    <ProjectionOffsetX>1.5</ProjectionOffsetX>
    <Matrix>
                      1.4   -59.9908617093835    1.04714438623701                  34
        -1.10000000000001    1.04714438623701    59.9908617093835                 -10
                       -1                   0 -1.83697019872103e-16                 -20
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>210</GantryAngle>
    <ProjectionOffsetX>1.8</ProjectionOffsetX>
    <Matrix>
      -0.0568536399115134   -59.9908617093835    1.99581537955205                  40
        -52.5036102352452    1.04714438623701    29.0428029105289                 -10
                     -0.5                   0  -0.866025403784439                 -20
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
