// Starts a sample's page that is a file of its own.

drawSample(data.profiles[0]);
document.body.dataset.ready = "true";
