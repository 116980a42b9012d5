# yamllint disable
brain_intra_epoch_ckpt: true
end-of-epoch: false
number: 6
unixtime: 1798275564.1728795
