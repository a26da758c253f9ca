topology:
  fabric: {pods: 2, racks: 1, planes: 2, spines: 1, backbone: 1}
