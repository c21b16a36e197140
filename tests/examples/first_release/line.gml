# The last bit of some of these great circles differs between glibc with FMA and without.
graph [
  node [ id 0 Latitude 53.47 Longitude 27.88 ] node [ id 1 Latitude 58.32 Longitude -9.31 ]
  node [ id 2 Latitude 58.19 Longitude 13.76 ] node [ id 3 Latitude 45.9 Longitude 28.51 ]
  edge [ source 0 target 1 bandwidth "8Mbps" ]
  edge [ source 1 target 2 bandwidth "16Mbps" ]
  edge [ source 2 target 3 bandwidth "8Mbps" ]
]
