"""Telling a wrong transcript from a speaker whom the model fits badly."""
