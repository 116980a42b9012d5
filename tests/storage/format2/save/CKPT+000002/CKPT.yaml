# yamllint disable
end-of-epoch: true
loss: 0.9926950931549072
number: 2
si_snr: 5.7168284480919125
unixtime: 1798680121.9312227
