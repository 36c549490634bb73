def margin(x):
    return x[:, 0] - x[:, 1]
