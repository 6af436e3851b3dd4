<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-24T20:23:11.263000+00:00 by Eclipse SUMO sumo 1.29.0
<sumoConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="small.net.xml"/>
        <route-files value="cars.xml,persons.xml"/>
    </input>

    <output>
        <fcd-output value="fcd.xml"/>
    </output>

    <time>
        <end value="100"/>
    </time>

    <report>
        <no-step-log value="true"/>
    </report>

    <fcd_device>
        <device.fcd.period value="10"/>
        <person-device.fcd.period value="10"/>
    </fcd_device>

</sumoConfiguration>
-->

<fcd-export xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/fcd_file.xsd">
    <timestep time="0.00">
        <vehicle id="0" x="1.60" y="162.30" angle="0.00" type="DEFAULT_VEHTYPE" speed="13.89" pos="5.10" lane="A1A2_1" slope="0.00"/>
        <person id="0" x="294.80" y="304.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="0.00" edge="C2B2" slope="0.00"/>
    </timestep>
    <timestep time="10.00">
        <vehicle id="0" x="1.60" y="294.26" angle="0.00" type="DEFAULT_VEHTYPE" speed="7.93" pos="137.06" lane="A1A2_1" slope="0.00"/>
        <person id="0" x="282.19" y="304.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.19" pos="12.61" edge="C2B2" slope="0.00"/>
    </timestep>
    <timestep time="20.00">
        <vehicle id="0" x="105.07" y="298.40" angle="90.00" type="DEFAULT_VEHTYPE" speed="14.71" pos="99.87" lane="A2B2_1" slope="0.00"/>
        <vehicle id="1" x="301.60" y="10.30" angle="0.00" type="DEFAULT_VEHTYPE" speed="13.03" pos="5.10" lane="C0C1_1" slope="0.00"/>
        <person id="1" x="5.20" y="-3.52" angle="270.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="0.00" edge="A0B0" slope="0.00"/>
        <person id="0" x="269.38" y="304.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.21" pos="25.42" edge="C2B2" slope="0.00"/>
    </timestep>
    <timestep time="30.00">
        <vehicle id="0" x="245.28" y="298.40" angle="90.00" type="DEFAULT_VEHTYPE" speed="14.29" pos="88.08" lane="B2C2_1" slope="0.00"/>
        <vehicle id="1" x="301.60" y="132.77" angle="0.00" type="DEFAULT_VEHTYPE" speed="12.10" pos="127.57" lane="C0C1_1" slope="0.00"/>
        <person id="1" x="-3.52" y="19.17" angle="0.00" type="DEFAULT_PEDTYPE" speed="1.47" pos="123.63" edge="A1A0" slope="0.00"/>
        <person id="0" x="256.83" y="304.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.37" pos="37.97" edge="C2B2" slope="0.00"/>
    </timestep>
    <timestep time="40.00">
        <vehicle id="0" x="298.40" y="254.73" angle="180.00" type="DEFAULT_VEHTYPE" speed="12.00" pos="40.07" lane="C2C1_1" slope="0.00"/>
        <vehicle id="1" x="220.39" y="151.60" angle="270.00" type="DEFAULT_VEHTYPE" speed="12.24" pos="72.41" lane="C1B1_1" slope="0.00"/>
        <vehicle id="2" x="148.40" y="137.70" angle="180.00" type="DEFAULT_VEHTYPE" speed="13.89" pos="5.10" lane="B1B0_1" slope="0.00"/>
        <person id="1" x="-3.52" y="32.22" angle="0.00" type="DEFAULT_PEDTYPE" speed="1.22" pos="110.58" edge="A1A0" slope="0.00"/>
        <person id="0" x="243.98" y="304.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.36" pos="50.82" edge="C2B2" slope="0.00"/>
    </timestep>
    <timestep time="50.00">
        <vehicle id="0" x="298.40" y="114.83" angle="180.00" type="DEFAULT_VEHTYPE" speed="14.01" pos="27.97" lane="C1C0_1" slope="0.00"/>
        <vehicle id="1" x="124.38" y="151.60" angle="270.00" type="DEFAULT_VEHTYPE" speed="11.36" pos="18.42" lane="B1A1_1" slope="0.00"/>
        <vehicle id="2" x="148.40" y="10.71" angle="180.00" type="DEFAULT_VEHTYPE" speed="7.45" pos="132.09" lane="B1B0_1" slope="0.00"/>
        <person id="1" x="-3.52" y="46.11" angle="0.00" type="DEFAULT_PEDTYPE" speed="1.40" pos="96.69" edge="A1A0" slope="0.00"/>
        <person id="0" x="230.81" y="304.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.20" pos="63.99" edge="C2B2" slope="0.00"/>
    </timestep>
    <timestep time="60.00">
        <vehicle id="1" x="9.61" y="151.60" angle="270.00" type="DEFAULT_VEHTYPE" speed="5.86" pos="133.19" lane="B1A1_1" slope="0.00"/>
        <vehicle id="2" x="151.60" y="80.38" angle="0.00" type="DEFAULT_VEHTYPE" speed="13.94" pos="73.18" lane="B0B1_1" slope="0.00"/>
        <person id="1" x="-3.52" y="59.79" angle="0.00" type="DEFAULT_PEDTYPE" speed="1.41" pos="83.01" edge="A1A0" slope="0.00"/>
    </timestep>
    <timestep time="70.00">
        <vehicle id="1" x="1.60" y="241.19" angle="0.00" type="DEFAULT_VEHTYPE" speed="12.77" pos="83.99" lane="A1A2_1" slope="0.00"/>
        <vehicle id="2" x="111.37" y="151.60" angle="270.00" type="DEFAULT_VEHTYPE" speed="11.92" pos="31.43" lane="B1A1_1" slope="0.00"/>
        <person id="1" x="-3.52" y="73.01" angle="0.00" type="DEFAULT_PEDTYPE" speed="1.33" pos="69.79" edge="A1A0" slope="0.00"/>
    </timestep>
    <timestep time="80.00">
        <vehicle id="1" x="37.30" y="298.40" angle="90.00" type="DEFAULT_VEHTYPE" speed="11.87" pos="32.10" lane="A2B2_1" slope="0.00"/>
    </timestep>
    <timestep time="90.00"/>
</fcd-export>
