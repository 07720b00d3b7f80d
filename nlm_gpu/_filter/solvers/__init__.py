"""What is done with the weights?"""
