"""What makes an output like its input: the codec, the container, the tags and the other tracks."""
