"""Train and test on L3DAS22 Task 1.

python recipes/L3DAS22/train.py hparams/taer.yaml --data_folder DIR
"""

from taer_brain import TaErBrain, load_experiment

if __name__ == "__main__":
    with load_experiment("l3das22", brain_class=TaErBrain) as experiment:
        hparams = experiment.hparams
        datasets = experiment.prepare()
        brain = experiment.brain_class(
            modules=hparams["modules"],
            opt_class=hparams["opt_class"],
            hparams=hparams,
            run_opts=experiment.run_opts,
            checkpointer=hparams["checkpointer"],
        )
        brain.fit(
            hparams["epoch_counter"],
            datasets["train"],
            datasets["valid"],
            train_loader_kwargs=experiment.loader_options,
            valid_loader_kwargs=experiment.loader_options,
        )
        experiment.evaluate(brain)
