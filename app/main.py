"""The script that Streamlit runs."""

if __name__ == "__main__":  # each worker process imports this file too
    from isc_opt.app.layout import show

    show()
