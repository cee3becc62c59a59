"""Learned gradient descent: three unrolled steps, trained on random blobs."""

import torch
from sysmat.torch import Projector

import sysmat

A = Projector(sysmat.generate(geometry="parallel", image=32, views=16, bins=47))
steps = torch.nn.ModuleList(torch.nn.Conv2d(2, 1, 3, padding=1) for _ in range(3))
for parameter in steps.parameters():
    torch.nn.init.zeros_(parameter)
optimizer = torch.optim.Adam(steps.parameters(), 0.005)

for _ in range(20):
    truth = torch.nn.functional.interpolate(torch.rand(8, 1, 4, 4), 32, mode="bilinear")
    data = A(truth) + torch.randn(8, 1, 16, 47)
    image = torch.zeros_like(truth)
    for step in steps:
        image = image + step(torch.cat([image, A.T(data - A(image)) / 512], 1))
    loss = (image - truth).square().mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    print(f"loss {loss.item():.4f}")
