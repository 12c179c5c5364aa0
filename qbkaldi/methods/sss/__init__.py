"""Successive state splitting (after Takami & Sagayama 1992): grows an HMnet from phones cut out of
aligned speech.
"""
