"""The game in NumPy: demand, costs, gains, best replies and the optimum. No asyncio."""
