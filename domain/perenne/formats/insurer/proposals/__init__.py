"""What an insurer considers doing, and the data that it steers by."""
