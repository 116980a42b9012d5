# TaErBand, which is ours.
# This is an ordinary SpeechBrain file, and in a recipe each key is a flag. `train.py --help` lists further keys.
# What this file says holds, unless a flag replaces it. A reference to one of its tables leaves a key open to a recipe,
# a demo, --dereverb and --init. To fix such a key, write your value in place of the reference.
seed: 0
__set_seed: !apply:torch.manual_seed [!ref <seed>]
data: {name: own, channels: 1, causal: True}  # a recipe puts its corpus's values here
usual:
    lr: 0.006
    batch_size: 8
    segment_seconds: 3.0
    number_of_epochs: 60
    snr_weight: 0.012
    perceptual_weight: 0.15
    envelope_weight: 0.8
    complex_share: 0.3
    level_weight: 0.0
    full_band: False
    detect_speech: False
    late_order: False
    nearest: False
    both_ways: False
    look_ahead: 0
    beams: 0
output_folder: !ref results/<data[name]>/taerband

order: 3
channels: !ref <data[channels]>
causal: !ref <data[causal]>
width: 40  # features per band
full_width: 128  # features of the full-band recurrence
taps: 2  # frames that each order's filter weighs
filter_and_sum: False  # complex weights per microphone and bin in the zero-order term
full_band: !ref <usual[full_band]>  # gains above 8 kHz. Until `--calls --sample_rate 48000` trains them, they follow the band below
detect_speech: !ref <usual[detect_speech]>  # a speech probability per frame
late_order: !ref <usual[late_order]>  # one more order, which looks 20 ms ahead
nearest: !ref <usual[nearest]>  # a memory of the loudest voice, to train with others_share
both_ways: !ref <usual[both_ways]>  # a second series, backward in time; the model then no longer streams
look_ahead: !ref <usual[look_ahead]>  # blocks in a last correction that looks both ways; likewise
beams: !ref <usual[beams]>  # spatial filters that it steers in turn and hears an array through; likewise

model: !new:taer_brain.models.TaErBand
    order: !ref <order>
    channels: !ref <channels>
    causal: !ref <causal>
    width: !ref <width>
    full_width: !ref <full_width>
    taps: !ref <taps>
    filter_and_sum: !ref <filter_and_sum>
    full_band: !ref <full_band>
    detect_speech: !ref <detect_speech>
    late_order: !ref <late_order>
    nearest: !ref <nearest>
    both_ways: !ref <both_ways>
    look_ahead: !ref <look_ahead>
    beams: !ref <beams>

snr_weight: !ref <usual[snr_weight]>
perceptual_weight: !ref <usual[perceptual_weight]>
envelope_weight: !ref <usual[envelope_weight]>
complex_share: !ref <usual[complex_share]>  # how much a wrong phase counts beside a wrong magnitude
level_weight: !ref <usual[level_weight]>  # per dB that the output is off the target's level
lost_voice_weight: 0.0  # on syllables that come out over 3 dB too quiet
loss: !new:taer_brain.training.losses.ListeningLoss
    snr_weight: !ref <snr_weight>
    perceptual_weight: !ref <perceptual_weight>
    envelope_weight: !ref <envelope_weight>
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
cut_share: 0.125  # the share of examples trained with the series cut at a lower order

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
