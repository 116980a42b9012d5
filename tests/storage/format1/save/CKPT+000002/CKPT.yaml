# yamllint disable
end-of-epoch: true
loss: 0.3877803236246109
number: 2
unixtime: 1798178163.753446
