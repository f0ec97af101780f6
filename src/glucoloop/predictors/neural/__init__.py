"""The neural forecasters of Bhimireddy 2020. TensorFlow is imported only when one is used."""
