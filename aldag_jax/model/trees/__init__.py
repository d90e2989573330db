"""Subtrees, decision trees, trends, staged trees and chain event graphs."""
