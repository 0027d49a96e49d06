<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
    <SourceToIsocenterDistance>20</SourceToIsocenterDistance>
    <SourceToDetectorDistance>60</SourceToDetectorDistance>
    <SourceOffsetX>0.1</SourceOffsetX>
    <SourceOffsetY>0.2</SourceOffsetY>
    <ProjectionOffsetY>-0.9</ProjectionOffsetY>
    <InPlaneAngle>2</InPlaneAngle>
  <Projection>
    <GantryAngle>30</GantryAngle>
    <ProjectionOffsetX>1.5</ProjectionOffsetX>
    <Matrix>
        -52.6298706704606   -2.09396980215006    28.7692892452747                  34
         2.36343104341943   -59.9634496211457 -0.0943569569121463                 -10
                      0.5                   0   0.866025403784439                 -20
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>330</GantryAngle>
    <ProjectionOffsetX>1.8</ProjectionOffsetX>
    <Matrix>
        -51.0798706704606   -2.09396980215006   -31.4539679970064                  40
         1.26343104341942   -59.9634496211457    1.99961284523791                 -10
                     -0.5                   0   0.866025403784438                 -20
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>270</GantryAngle>
    <ProjectionOffsetX>1.5</ProjectionOffsetX>
    <Matrix>
         1.40000000000001   -2.09396980215006   -59.9634496211457                  34
                     -1.1   -59.9634496211457    2.09396980215006                 -10
                       -1                   0 -1.83697019872103e-16                 -20
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>210</GantryAngle>
    <ProjectionOffsetX>1.8</ProjectionOffsetX>
    <Matrix>
         52.7798706704606   -2.09396980215006   -28.5094816241393                  40
        -2.36343104341943   -59.9634496211457  0.0943569569121468                 -10
                     -0.5                   0  -0.866025403784439                 -20
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
