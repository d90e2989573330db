"""Subtrees, decision trees, staged trees and chain event graphs."""
