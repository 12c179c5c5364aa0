"""From samples to raw frames, as Kaldi, HTK and MFA compute them."""
