#!/usr/bin/env bash
# From the checkout: sbatch examples/train.slurm recipes/DNS/train.py hparams/taer.yaml --data_folder DIR
# The output folder must lie on a disk that all nodes share. A requeued or resubmitted job resumes its run.
# Six GPUs take one utterance each, which is the paper's total batch of 6. With another count, change --batch_size.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=3
#SBATCH --cpus-per-task=24
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
set -euo pipefail

first_node=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
export TORCH_ELASTIC_SHUTDOWN_TIMEOUT=150  # seconds that torchrun leaves its processes after SIGTERM, in place of 30
srun torchrun \
    --nnodes "$SLURM_NNODES" \
    --nproc-per-node "$SLURM_GPUS_ON_NODE" \
    --rdzv-backend c10d \
    --rdzv-id "$SLURM_JOB_ID" \
    --rdzv-endpoint "$first_node:29500" \
    "${@:1:2}" --batch_size 1 --noprogressbar "${@:3}" &
training=$!

# SLURM does not requeue a job at its time limit. So three minutes before it, have a checkpoint written, and requeue.
go_on_later() {
    scancel --signal=TERM "$SLURM_JOB_ID"  # this reaches torchrun on every node, and not this script
    wait "$training" || true
    scontrol requeue "$SLURM_JOB_ID"
    exit
}
trap go_on_later USR1
wait "$training"
