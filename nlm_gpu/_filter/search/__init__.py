"""Which pixels are compared with it?"""
