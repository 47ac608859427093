"""The print: a survey as the PDF document, to scale, that is handed to the client."""
