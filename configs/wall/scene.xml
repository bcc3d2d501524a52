<!-- A yard. A concrete wall, 4 m high, runs along y = 0 and ends at x = 0.
     A brick house front stands 6 m behind it. Rectangles span -1 to 1 before scaling. -->
<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="soil">
    <string name="type" value="medium_dry_ground"/>
    <float name="thickness" value="1"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/>
    <float name="thickness" value="0.3"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="brick">
    <string name="type" value="brick"/>
    <float name="thickness" value="0.25"/>
  </bsdf>

  <shape type="rectangle" id="ground">
    <transform name="to_world">
      <scale x="20" y="20"/>
    </transform>
    <ref id="soil" name="bsdf"/>
  </shape>
  <shape type="rectangle" id="wall">
    <transform name="to_world">
      <scale x="6" y="2"/>
      <rotate x="1" angle="90"/>
      <translate x="-6" z="2"/>
    </transform>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="rectangle" id="house">
    <transform name="to_world">
      <scale x="10" y="3"/>
      <rotate x="1" angle="90"/>
      <translate y="6" z="3"/>
    </transform>
    <ref id="brick" name="bsdf"/>
  </shape>
</scene>
