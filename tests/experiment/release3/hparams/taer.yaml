# TaEr, the paper's large model.
# This is an ordinary SpeechBrain file, and in a recipe each key is a flag. `train.py --help` lists further keys.
seed: 0
__set_seed: !apply:torch.manual_seed [!ref <seed>]
data: {name: own, channels: 1, causal: True}  # a recipe puts its corpus's values here
output_folder: !ref results/<data[name]>/taer

snr_weight: 0.05  # these six belong to the loss of the preset `ours`
perceptual_weight: 0.03
envelope_weight: 0.8
complex_share: 0.3  # how much a wrong phase counts beside a wrong magnitude; --dereverb lowers it
level_weight: 0.0  # per dB that the output is off the target's level; --dereverb raises it
lost_voice_weight: 0.0  # on syllables that come out over 3 dB too quiet

preset: paper  # the paper's model and training. `ours` learns more from each hour
presets:
    ours:
        polar_input: True
        mask_orders: True
        phase_input: True
        loss: !new:taer_brain.training.losses.ListeningLoss
            snr_weight: !ref <snr_weight>
            perceptual_weight: !ref <perceptual_weight>
            envelope_weight: !ref <envelope_weight>
            complex_share: !ref <complex_share>
            level_weight: !ref <level_weight>
            lost_voice_weight: !ref <lost_voice_weight>
        muon: True
        lr: 0.002
        schedule: decay
        batch_size: 4
        segment_seconds: 2.0
        max_grad_norm: 1.0
        cut_share: 0.125
    paper:
        polar_input: False
        mask_orders: False
        phase_input: False
        loss: !new:taer_brain.training.losses.SpectrumLoss {}
        muon: False
        lr: 0.0005
        schedule: plateau
        batch_size: 6
        segment_seconds: 8.0
        max_grad_norm: 5.0
        cut_share: 0.0
chosen: !applyref:operator.getitem [!ref <presets>, !ref <preset>]

order: 3
channels: !ref <data[channels]>
causal: !ref <data[causal]>
backbone: unet  # the zero-order module: unet, transformer or conformer
separate_encoder: False
unet_blocks: True
activation: prelu  # or elu
polar_input: !ref <chosen[polar_input]>  # the layers see magnitudes, and phases against the reference channel's
mask_orders: !ref <chosen[mask_orders]>  # each order outputs a complex mask on H(0), not a spectrum
phase_input: !ref <chosen[phase_input]>  # the layers see how each bin's phase moves between frames
centred: True  # in a non-causal model, the UNet blocks look ahead as far as they look back
filter_and_sum: False  # complex weights per microphone and bin in the zero-order term

model: !new:taer_brain.models.TaEr
    order: !ref <order>
    channels: !ref <channels>
    causal: !ref <causal>
    backbone: !ref <backbone>
    separate_encoder: !ref <separate_encoder>
    unet_blocks: !ref <unet_blocks>
    activation: !ref <activation>
    polar_input: !ref <polar_input>
    mask_orders: !ref <mask_orders>
    phase_input: !ref <phase_input>
    centred: !ref <centred>
    filter_and_sum: !ref <filter_and_sum>

loss: !ref <chosen[loss]>
muon: !ref <chosen[muon]>  # False is plain Adam
lr: !ref <chosen[lr]>
opt_class: !name:taer_brain.training.optimizers.MuonAdam
    lr: !ref <lr>
    muon: !ref <muon>
schedule: !ref <chosen[schedule]>  # decay, plateau (halved after two epochs without a lower loss) or constant
batch_size: !ref <chosen[batch_size]>  # per process
segment_seconds: !ref <chosen[segment_seconds]>  # the longest training example of our corpora
max_grad_norm: !ref <chosen[max_grad_norm]>
cut_share: !ref <chosen[cut_share]>  # the share of examples trained with the series cut at a lower order

number_of_epochs: 60
max_minutes: null  # the run ends with the first budget that is spent, and a decaying rate fits it
max_steps: null
valid_metrics: [si_snr]  # wb_pesq and stoi are slower
valid_interval_steps: null  # validate so often, as well as after each epoch
best_metric: loss
average_checkpoints: 1  # the model is the mean of so many best checkpoints
tensorboard: False
lr_annealing: null  # a scheduler of torch (!name:) or SpeechBrain (!new:), in place of the schedule
augmenter: null  # a SpeechBrain augmenter for the input
pair_augmenter: null  # one for input and target alike

modules:
    model: !ref <model>
blueprint: !applyref:taer_brain.tagged_yaml.source_of [!ref <model>]  # for <output_folder>/model
epoch_counter: !new:speechbrain.utils.epoch_loop.EpochCounter
    limit: !ref <number_of_epochs>
checkpointer: !new:taer_brain.training.checkpoints.AtomicCheckpointer
    checkpoints_dir: !ref <output_folder>/save
    recoverables:
        model: !ref <model>
        counter: !ref <epoch_counter>
train_logger: !new:speechbrain.utils.train_logger.FileTrainLogger
    save_file: !ref <output_folder>/train_log.txt
    precision: 4
