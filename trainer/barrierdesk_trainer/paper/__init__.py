"""The experiments of Ganesan, Yu and Hientzsch, run with their recipe and with ours on the same contracts."""
