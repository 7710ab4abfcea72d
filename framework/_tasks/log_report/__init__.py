"""What the tasks that read a log say alike: findings, and the lines on the data and the model."""
