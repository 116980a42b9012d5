# yamllint disable
end-of-epoch: true
loss: 1.0004535516103108
number: 2
si_snr: 5.677477345830898
unixtime: 1798914782.8049052
