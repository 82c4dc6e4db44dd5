"""Reading back what was drawn."""


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def pixel(ax, x, y):
    image = ax.images[0]
    left, right, bottom, top = image.get_extent()
    values = image.get_array()
    column = round((x - left) / (right - left) * (values.shape[1] - 1))
    return values[round((y - bottom) / (top - bottom) * (values.shape[0] - 1)), column]
