"""The command line and its jobs. Only the command line is a public interface."""

__all__: list[str] = []
