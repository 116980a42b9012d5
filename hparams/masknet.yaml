# A plain masking network with no Taylor series, as a baseline.
# This is an ordinary SpeechBrain file, and in a recipe each key is a flag. `train.py --help` lists further keys.
# What this file says holds, unless a flag replaces it. A reference to one of its tables leaves a key open to a recipe,
# a demo, --dereverb and --init. To fix such a key, write your value in place of the reference.
seed: 0
__set_seed: !apply:torch.manual_seed [!ref <seed>]
data: {name: own, channels: 1, causal: True}  # a recipe puts its corpus's values here
usual:
    lr: 0.003
    batch_size: 8
    segment_seconds: 3.0
    number_of_epochs: 60
    complex_share: 0.3
    level_weight: 0.0
output_folder: !ref results/<data[name]>/masknet

channels: !ref <data[channels]>
causal: !ref <data[causal]>
complex_share: !ref <usual[complex_share]>  # how much a wrong phase counts beside a wrong magnitude
level_weight: !ref <usual[level_weight]>  # per dB that the output is off the target's level
lost_voice_weight: 0.0  # on syllables that come out over 3 dB too quiet

width: 256
layers: 2
model: !new:taer_brain.models.MaskNet
    channels: !ref <channels>
    causal: !ref <causal>
    width: !ref <width>
    layers: !ref <layers>

loss: !new:taer_brain.training.losses.ListeningLoss
    snr_weight: 0.05
    perceptual_weight: 0.03
    envelope_weight: 0.8
    complex_share: !ref <complex_share>
    level_weight: !ref <level_weight>
    lost_voice_weight: !ref <lost_voice_weight>
lr: !ref <usual[lr]>
opt_class: !name:taer_brain.training.optimizers.MuonAdam
    lr: !ref <lr>
schedule: decay  # decay, plateau (halved after two epochs without a lower loss) or constant
batch_size: !ref <usual[batch_size]>  # per process
segment_seconds: !ref <usual[segment_seconds]>  # the longest training example of our corpora
max_grad_norm: 1.0

number_of_epochs: !ref <usual[number_of_epochs]>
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
