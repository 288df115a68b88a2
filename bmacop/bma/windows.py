from bmacop.bma.history import History, Windows

__all__ = ["History", "Windows"]
