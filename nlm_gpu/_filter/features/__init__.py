"""What does a pixel look like?"""
